"""`mainswatch user`: give someone a password or a token in the users file, or take it away."""

import argparse
import getpass
import os
import sys
from pathlib import Path

from mainswatch import InputError
from mainswatch_services.cli.output import print_json
from mainswatch_services.runtime import users as users_file
from mainswatch_services.runtime.users import NAME, ROLES, User

SHORTEST_PASSWORD = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A password is asked for, or read from standard input. Running services follow the file."
    parser.add_argument(
        "name", metavar="NAME", help="the name to log in with, which actions are recorded under"
    )
    parser.add_argument(
        "--users-file",
        type=Path,
        default=os.environ.get("MAINSWATCH_USERS_FILE") or "mainswatch-users",
        metavar="PATH",
        help="the file to make or change (default: MAINSWATCH_USERS_FILE, else mainswatch-users)",
    )
    parser.add_argument(
        "--role", choices=ROLES, help="a viewer may only look (default: the user's present role, else viewer)"
    )
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--token", action="store_true", help="make a token for a program, and print it once")
    choice.add_argument("--remove", action="store_true", help="take the user out of the file")


def run(args: argparse.Namespace) -> int:
    path, name = args.users_file, args.name.strip()
    if not NAME.fullmatch(name):
        raise InputError(f"{name!r} cannot be a user's name. Use up to 64 letters, digits, spaces and ._-@")
    users = users_file.read_users(path) if path.exists() else {}
    role = args.role or (users[name].role if name in users else "viewer")
    token = users_file.make_token() if args.token else None
    if args.remove:
        if not users.pop(name, None):
            raise InputError(f"{path} has no user {name!r}. It has: {', '.join(users) or 'nobody'}.")
    else:
        hashed = users_file.hash_token(token) if token else users_file.hash_password(_password())
        users[name] = User(name, role, hashed)
    users_file.write_users(path, users.values())
    if args.json:
        print_json({"name": name, "role": None if args.remove else role, "token": token, "file": str(path)})
    else:
        print(f"{path}: {name} is {'removed' if args.remove else f'now {role}'}.", file=sys.stderr)
        if token:
            print(token)
    return 0


def _password() -> str:
    if sys.stdin.isatty():
        password = getpass.getpass("Password: ")
        if getpass.getpass("Again: ") != password:
            raise InputError("the two passwords differ. Nothing was changed.")
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    if len(password) < SHORTEST_PASSWORD:
        raise InputError(f"a password needs at least {SHORTEST_PASSWORD} characters. Nothing was changed.")
    return password
