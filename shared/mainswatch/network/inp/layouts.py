"""What the lines of each section may look like.

A line takes the first layout of its section that fits. In a layout,

- `DURAtion|STARt` is a keyword: EPANET knows it by the letters in capitals;
- `~LINK` is a word that EPANET skips, whatever it says;
- `node`, `link`, `pattern` and `curve` are ids that the model must define, and `name` is any id;
- `time` takes the rest of the line, and any other word in lower case names a number;
- fields after `/` may be left off, and further words are ignored, as EPANET does, unless `$` ends it.
"""

_NODE_OR_TANK = (
    "node head / pattern $",
    "node elevation level minimum maximum diameter / volume *|curve YES|NO",
)
_COMPARISON = "=|<>|<=|>=|<|>|IS|NOT|BELOW|ABOVE"
_VALUE = "OPEN|CLOSED|ACTIVE|value"
_SETTING = "~LINK link OPEN|CLOSED|setting"

LAYOUTS = {
    "JUNCTIONS": ("node / elevation demand pattern",),
    "RESERVOIRS": _NODE_OR_TANK,
    "TANKS": _NODE_OR_TANK,
    "PIPES": (
        "link node node / length diameter roughness loss OPEN|CLOSED|CV",
        "link node node length diameter roughness OPEN|CLOSED|CV $",
    ),
    "PUMPS": ("link node node",),
    "PUMP PROPERTY": ("HEAD curve", "PATTern pattern", "POWER|SPEEd value"),
    "VALVES": (
        "link node node diameter PRV|PSV|PBV|FCV|TCV / setting loss",
        "link node node diameter GPV curve / loss",
        "link node node diameter PCV / setting loss curve",
    ),
    "DEMANDS": ("node demand / pattern",),
    "EMITTERS": ("node coefficient",),
    "LEAKAGE": ("link area expansion",),
    "STATUS": ("link OPEN|CLOSED|setting",),
    "PATTERNS": ("pattern multiplier /" + " multiplier" * 38,),
    "CURVES": ("curve x y",),
    "CONTROLS": (f"{_SETTING} ~AT TIME|CLOCKTIME time", f"{_SETTING} ~IF ~NODE node ABOVE|BELOW level"),
    "RULE": ("RULE name", "PRIOrity value", "DISABLED"),
    "RULE CONDITION": (
        f"IF|AND|OR SYSTEM TIME|CLOCKTIME {_COMPARISON} time",
        f"IF|AND|OR SYSTEM DEMAND {_COMPARISON} value",
        "IF|AND|OR NODE|JUNCtion|RESERvoir|TANK node DEMAND|HEAD|GRADE|LEVEL|PRESSURE|FILLTIME|DRAINTIME "
        f"{_COMPARISON} value",
        f"IF|AND|OR LINK|PIPE|PUMP|VALVE link FLOW|STATUS|SETTING {_COMPARISON} {_VALUE}",
    ),
    "RULE ACTION": (f"THEN|ELSE|AND ~LINK link ~STATUS ~IS {_VALUE} $",),
    "TIMES": (
        "DURAtion time",
        "HYDRaulic|QUALity|RULE ~TIMESTEP time",
        "PATTern|REPOrt TIMEstep|STARt time",
        "STARt ~CLOCKTIME time",
        "STATistic NOne|AVERAGEd|MINIMUM|MAXIMUM|RANGE",
    ),
    "OPTIONS": (
        "UNITs CFS|GPM|MGD|IMGD|AFD|LPS|LPM|MLD|CMH|CMD|CMS|SI",
        "PRESSURE PSI|KPA|METERS|BAR|FEET",
        "PRESSURE EXPonent value",
        "HEADLoss H-W|D-W|C-M",
        "QUALity TRACE node",
        "QUALity NONE|CHEMical|AGE|name / name",
        "UNBAlanced STOP|CONTinue / count",
        "PATTern name",
        "DEMAND MODEL DDA|PDA",
        "DEMAND ~MULTIPLIER value",
        "BACKflow ALLOWed YES|NO",
        "SPECific ~GRAVITY value",
        "EMITter ~EXPONENT value",
        "MINImum|REQuired ~PRESSURE value",
        "TRIALs|CHECKFREQ|MAXCHECK count",
        "VISCosity|DIFFusivity|ACCUracy|TOLERance|HTOL|QTOL|RQTOL|DAMPLIMIT|FLOWCHANGE|HEADERROR value",
    ),
    "QUALITY": ("node quality $", "name name quality $"),
    "SOURCES": ("node CONCEN|MASS|SETPOINT|FLOWPACED strength / *|pattern", "node strength / *|pattern"),
    "REACTIONS": (
        "ORDER|GLOBal BULK|WALL|TANK value",
        "LIMITing ~POTENTIAL value",
        "ROUGhness ~CORRELATION value",
        "BULK|WALL link value $",
        "TANK node value $",
        "BULK|WALL|TANK name name value $",
    ),
    "MIXING": ("node MIXED|2COMP|FIFO|LIFO / fraction",),
    "ENERGY": (
        "DEMANd ~CHARGE value",
        "GLOBal PRICE|EFFIciency value",
        "GLOBal PATTern pattern",
        "PUMP link PRICE value",
        "PUMP link PATTern pattern",
        "PUMP link EFFIciency curve",
    ),
    "TAGS": ("NODE node name", "LINK link name"),
    "COORDINATES": ("node x y",),
    "VERTICES": ("link x y",),
}
