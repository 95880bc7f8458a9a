"""Click options made from the table of settings, and help that lists them under their groups."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from streamsense.errors import InputError
from streamsense.settings import OPTIONS, flag

Target = TypeVar("Target", bound=Callable[..., Any])


class _Setting(click.Option):
    """An option that `Command` shows under its setting's group."""


class Command(click.Command):
    """A command whose --help has a heading for each group of settings: `@click.command(cls=Command)`.

    first: the long names of the options that most people need, such as "--pfa --json", shown before the rest.
    """

    def __init__(self, *args: Any, first: str = "", **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._first = first.split()

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        by_name = {name: option for option in options for name in option.opts}
        first = [by_name[name] for name in self._first]
        sections: dict[str, list[tuple[str, str]]] = {"Most used": []} | {each.group: [] for each in OPTIONS.values()}
        for option in dict.fromkeys(first + options):
            if row := option.get_help_record(ctx):
                group = OPTIONS[str(option.name)].group if isinstance(option, _Setting) else "Options"
                sections["Most used" if option in first else group].append(row)
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)


def _one_source(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> str | None:
    if len(given) > 1:
        example = ",".join(name.rstrip(",") for name in given[:4]).removeprefix("stack:") + ",..." * (len(given) > 4)
        raise InputError(
            f"Give one SOURCE, not {len(given)}. If each is one antenna's file, join them as stack:{example}"
        )
    return given[0] if given else None  # it may be in the settings file


source_argument = click.argument("source", nargs=-1, metavar="[SOURCE]", callback=_one_source)


def key_options(target: Callable[..., None]) -> Callable[..., None]:
    """Add a client's --key and --server-key."""
    target = click.option("--server-key", metavar="FILE", help="The sensor's public key, if it has keys.")(target)
    return click.option("--key", metavar="FILE", help="This client's secret key, from `streamsense keygen`.")(target)


def setting_options(*groups_or_names: str) -> Callable[[Target], Target]:
    """Add an option for each setting named, and for each in a group named, such as "Detection".

    The command gets each as text, True for a flag, or None if not given: ready for `Settings.parse`.
    """
    if unknown := set(groups_or_names) - set(OPTIONS) - {option.group for option in OPTIONS.values()}:
        raise KeyError(f"not settings or groups: {sorted(unknown)}")

    def decorate(target: Target) -> Target:
        for name, option in reversed(OPTIONS.items()):
            if name in groups_or_names or option.group in groups_or_names:
                spellings = [option.short, flag(name)] if option.short else [flag(name)]
                form: dict[str, Any] = {"metavar": option.metavar} if option.metavar else {"is_flag": True}
                target = click.option(*spellings, name, cls=_Setting, default=None, help=option.help, **form)(target)
        return target

    return decorate
