"""A street of pipes a to f, each 200 m long, so that neighbours' midpoints are 200 m apart."""

from datetime import UTC, datetime, timedelta

from mainswatch.network import load

START = datetime(2024, 3, 25, tzinfo=UTC)


def street(folder):
    path = folder / "street.inp"
    junctions = "".join(f"J{k} 10 1\n" for k in range(1, 7))
    pipes = "".join(f"{name} J{k} J{k + 1} 200 150 120\n" for k, name in enumerate("abcdef"))
    path.write_text(f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nJ0 60\n[PIPES]\n{pipes}[OPTIONS]\nUNITS LPS\n")
    return load(path)


def at(hour):
    return START + timedelta(hours=hour)


def at_s(hour):
    return at(hour).timestamp()


def incident(opened_h, located_h=None, pipe=None, **more):
    located_at = None if located_h is None else at(located_h).isoformat()
    return {"opened_at": at(opened_h).isoformat(), "located_at": located_at, "pipe": pipe, **more}
