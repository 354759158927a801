"""Watch a Kafka topic of JSON messages, and write the alarms to another.

More copies of the command share the partitions. It ends at SIGTERM or Ctrl-C. Bad messages are
skipped and reported, and so are those that are read again. An alarm may be written twice, and then
has the same id.
"""

from __future__ import annotations

import argparse
import functools
import warnings
from collections.abc import Iterator
from pathlib import Path

from streamcp.cli import _ignoring, _options, _settings
from streamcp.cli._flags import tell_of_repeats
from streamcp.cli._output import AlarmPrinter
from streamcp.cli._terminal import counted, tell
from streamcp.errors import InputError, SettingError
from streamcp.fleet import MAX_KEYS
from streamcp.results import Alarm
from streamcp.support.durations import as_duration

_SECONDS = functools.partial(_options.seconds, most=86_400)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    # argparse would quote stray words, and one might be a password.
    parser.add_argument("stray", nargs="*", help=argparse.SUPPRESS)
    add = parser.add_argument_group("cluster").add_argument
    add("--broker", required=True, metavar="HOST:PORT", help="one or more, with commas between")
    add("--input", required=True, metavar="TOPIC", help="the topic to watch")
    add("--output", required=True, metavar="TOPIC", help="the topic for the alarms")
    add("--group", metavar="NAME", help="the consumer group (default: from the topics and --value)")
    add(
        "--start",
        choices=("earliest", "latest"),
        default="earliest",
        help="where a new group begins (default: %(default)s)",
    )
    add(
        "--option",
        "-X",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a librdkafka property, such as security.protocol=sasl_ssl; can repeat; "
        "a VALUE of env:NAME is taken from the environment",
    )
    add("--config", metavar="FILE", help="more such properties, one on each line")
    add = parser.add_argument_group("fields", "By name, with dots for nested ones.").add_argument
    add("--value", default="value", metavar="FIELD", help="the number (default: %(default)s)")
    add("--time", metavar="FIELD", help="its time (default: the message's timestamp)")
    add("--key", metavar="FIELD", help="regroup the messages by this (default: the message's key)")
    _settings.add_settings_options(parser)
    _ignoring.add_arguments(parser)
    for flag in ("--budget", "--system"):
        parser.add_argument(flag, dest="budget", help=argparse.SUPPRESS)
    _options.add_output_options(parser)
    add = parser.add_argument_group("worker").add_argument
    add(
        "--state",
        default="streamcp-state",
        metavar="FOLDER",
        help="for a local copy of the state that Kafka keeps (default: %(default)s)",
    )
    add(
        "--cached-keys",
        type=_settings.number,
        default=MAX_KEYS,
        metavar="N",
        help=f"most detectors in memory; the others wait on disk (default: {MAX_KEYS:,})",
    )
    about = "write each episode too, as it begins, worsens and ends"
    add("--episodes", action="store_true", help=about)
    add(
        "--expire-after",
        metavar="DURATION",
        help="forget a key that is absent for so long, by the timestamps (default: never)",
    )
    for flag, default, about in (
        ("--commit-interval", 5, "how often state and offsets are saved (default: 5)"),
        ("--timeout", 10, "how long the broker may take to answer at the start (default: 10)"),
        ("--stop-when-idle", None, "end when no message has come for this long (default: never)"),
    ):
        add(flag, type=_SECONDS, default=default, metavar="SECONDS", help=about)


def run(args: argparse.Namespace) -> int:
    """Work as one member of the consumer group."""
    _check_usage(args)
    settings = _settings.settings_from(args)
    expire_after = args.expire_after
    if expire_after is not None:
        expire_after = as_duration(expire_after, "--expire-after")
    # Imported here, so that --help works without the extra.
    with warnings.catch_warnings(record=True):  # Quix's dependencies warn about each other
        from streamcp.integrations.kafka import client, frame, messages, records, worker

    records.require_fit(settings)
    printer, skips, raised = AlarmPrinter(args.format), messages.SkipLog(tell), 0
    repeats = messages.SkipLog(tell, in_full=1)

    def show(alarm: Alarm) -> None:
        nonlocal raised
        raised += 1
        printer.print([alarm])

    member = worker.Worker(
        broker=args.broker,
        source=args.input,
        target=args.output,
        group=args.group or frame.topic_safe(f"streamcp-{args.input}-{args.value}-{args.output}"),
        state=args.state,
        client=client.ClientOptions(_client_lines(args)),
        start=args.start,
        commit_interval=args.commit_interval,
        timeout=args.timeout,
        notify=tell,
        on_skip=skips,
    )
    detect = functools.partial(
        frame.detect_changes,
        value=args.value,
        time=args.time,
        key=args.key,
        cached_keys=args.cached_keys,
        expire_after=expire_after,
        episodes=args.episodes,
        on_skip=skips,
        on_repeat=repeats,
        on_alarm=show,
        **settings.to_dict(),
    )
    tell_of_repeats(args)
    member.run(detect, args.stop_when_idle or 0)
    read = counted(member.consumed, "message")
    again = f" as bad and {repeats.count:,} as read before" if repeats.count else ""
    tell(f"{counted(raised, 'alarm')} in {read}, of which {skips.count:,} skipped{again}")
    if 0 < member.consumed == skips.count and args.stop_when_idle:
        raise InputError(f"no message in {args.input} could be read; check --value, --time, --key")
    return int(args.fail_on_alarm and raised > 0)


def _check_usage(args: argparse.Namespace) -> None:
    if args.stray:
        raise SettingError("a word belongs to no option; put -X before each NAME=VALUE")
    if args.budget is not None:
        raise SettingError(
            "--budget pools the evidence of all a system's keys, and Kafka spreads those over "
            "workers; pipe the topic into one 'streamcp watch - --budget' instead"
        )
    if not args.broker.strip() or "@" in args.broker:
        raise SettingError("--broker takes HOST:PORT; give a login with -X sasl.username=NAME")
    if args.input == args.output:
        raise SettingError(f"--input and --output are both {args.input}; name another topic")


def _client_lines(args: argparse.Namespace) -> Iterator[tuple[str, str]]:
    """Yield each client option with its place. The command line comes last, and so wins."""
    if args.config is not None:
        try:
            lines = Path(args.config).read_text(encoding="utf-8-sig").splitlines()
        except UnicodeDecodeError:
            raise SettingError(f"{args.config} is not UTF-8 text; save it as that") from None
        for number, line in enumerate(lines, 1):
            if line.strip() and not line.lstrip().startswith(("#", "!")):
                yield f"{args.config}, line {number}", line
    for number, line in enumerate(args.option, 1):
        yield f"-X number {number}", line
