"""Click options are made here from the table of settings, and --help lists them under their groups."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from streamsense.errors import InputError
from streamsense.settings import OPTIONS, flag
from streamsense.text import plain

Target = TypeVar("Target", bound=Callable[..., Any])

_MOST_USED = "Most used"  # the heading of a command's first options
_OTHERS = "Options"  # the heading of the options that are not settings
_EXAMPLE_FILES = 4  # the most names that an error repeats


class _Setting(click.Option):
    """This option stands for a setting, and `Command` shows it under its setting's group."""


class Command(click.Command):
    """This command's --help has a heading for each group of settings. Use it as `@click.command(cls=Command)`.

    first: the long names of the options that most people need, such as "--pfa --json", shown before the rest.
    """

    def __init__(self, *args: Any, first: str = "", **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._first = first.split()

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        by_name = {name: option for option in options for name in option.opts}
        first = [by_name[name] for name in self._first]
        headings = [_MOST_USED, *(setting.group for setting in OPTIONS.values())]
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in headings}
        for option in dict.fromkeys(first + options):
            row = option.get_help_record(ctx)
            if row is not None:  # a hidden option has none
                heading = _MOST_USED if option in first else _group(option)
                sections[heading].append(row)
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)


def _group(option: click.Option) -> str:
    if isinstance(option, _Setting):
        return OPTIONS[str(option.name)].group
    return _OTHERS


def _one_source(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> str | None:
    """Give the one SOURCE, or None if there is none: it may be in the settings file.

    Click is let take any number, so that several, as from a shell's wildcard, get an error with a cure.
    """
    if not given:
        return None
    if len(given) == 1:
        return given[0]
    for word in given:
        if plain(word).startswith("-") and not word.startswith("-"):
            raise InputError(f"{word[:80]} starts with a dash, and an option starts with hyphens. Type them again.")
    example = ",".join(name.rstrip(",") for name in given[:_EXAMPLE_FILES]).removeprefix("stack:")
    if len(given) > _EXAMPLE_FILES:
        example += ",..."
    raise InputError(f"Give one SOURCE, not {len(given)}. If each is one antenna's file, join them as stack:{example}")


source_argument = click.argument("source", nargs=-1, metavar="[SOURCE]", callback=_one_source)


def key_options(target: Callable[..., None]) -> Callable[..., None]:
    """Add a client's --key and --server-key."""
    target = click.option("--server-key", metavar="FILE", help="The sensor's public key, if it has keys.")(target)
    return click.option("--key", metavar="FILE", help="This client's secret key, from `streamsense keygen`.")(target)


def setting_options(*groups_or_names: str, **helps: str | None) -> Callable[[Target], Target]:
    """Add an option for each setting named, and for each in a group named, such as "Detection".

    The command gets each as text, True for a flag, or None if not given: ready for `Settings.parse`.

    helps: by a setting's name, this command's own help for it. None hides an option that has no effect here.
    """
    groups = {option.group for option in OPTIONS.values()}
    unknown = {*groups_or_names, *helps} - set(OPTIONS) - groups
    if unknown:
        raise KeyError(f"not settings or groups: {sorted(unknown)}")

    def decorate(target: Target) -> Target:
        for name, option in reversed(OPTIONS.items()):  # Click lists first what is added last
            if name in groups_or_names or option.group in groups_or_names:
                target = _click_option(name, helps.get(name, option.help))(target)
        return target

    return decorate


def _click_option(name: str, help_text: str | None) -> Callable[[Target], Target]:
    """Make the decorator that adds one setting's option to a command."""
    option = OPTIONS[name]
    spellings = [option.short, flag(name)] if option.short else [flag(name)]
    form: dict[str, Any] = {"metavar": option.metavar} if option.metavar else {"is_flag": True}
    return click.option(*spellings, name, cls=_Setting, default=None, help=help_text, hidden=not help_text, **form)
