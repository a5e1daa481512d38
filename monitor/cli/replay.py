"""`vumon replay`."""

from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError
from monitor.cli import options
from monitor.cli.progress import progress_bar


def command(
    context: typer.Context,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE...", help="Recordings, or folders of them.")
    ] = None,
    site: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Site file; else names group the channels.")
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="robust|sun", help="Attribution; robust by default.")
    ] = None,
    last: Annotated[
        str | None, typer.Option(metavar="10m", help="Process all, but summarise only the end.")
    ] = None,
    json: options.Json = False,
    values: Annotated[Path | None, typer.Option(metavar="OUT.csv", help="Write every base value.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Write a report.")] = None,
    store: Annotated[Path | None, typer.Option(metavar="OUT.db", help="Add the results to a store.")] = None,
    influx: Annotated[str | None, typer.Option(metavar="URL", help="Send the results to InfluxDB.")] = None,
    database: Annotated[
        str | None, typer.Option(metavar="NAME", help="Its database; vumon by default.")
    ] = None,
    speed: Annotated[float | None, typer.Option(metavar="N", help="Pace it at N times real time.")] = None,
    frequency_hz: options.FrequencyHz = None,
    encoding: options.Encoding = None,
    timezone: options.Timezone = None,
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    time_column: options.TimeColumn = None,
    time_unit: options.TimeUnit = None,
    rate_hz: options.RateHz = None,
    angle_unit: options.AngleUnit = None,
) -> None:
    """Run recordings through the same pipeline as the service, and say who causes the unbalance."""
    from monitor.outputs.document import summaries_document, to_json
    from monitor.outputs.files import check_output
    from monitor.outputs.terminal import print_summaries
    from monitor.replay.inputs import Request, open_inputs
    from monitor.replay.outputs import Outputs, run_with_outputs
    from monitor.replay.run import Replay

    last_s = None if last is None else options.parse_duration(last, "--last")
    if speed is not None and not 0.001 <= speed <= 1e9:
        raise InputError(f"--speed: {speed:g} is no pace; give a number above 0, such as 1 or 60")
    if database is not None and influx is None:
        raise InputError("--database needs --influx URL")
    taken = [*(files or ()), *([site] if site else [])]
    for option, path in (("--values", values), ("--report", report), ("--store", store)):
        if path is not None:
            check_output(option, path, taken)
            taken.append(path)

    request = Request(
        files=files or (),
        site_file=site,
        read_options=options.read_options(context.params),
        method=method,
        frequency_hz=frequency_hz,
    )
    replay = Replay(open_inputs(request))
    outputs = Outputs(values=values, report=report, store=store, influx_url=influx, database=database)
    with progress_bar("Replaying") as advance:
        summaries = run_with_outputs(
            replay, outputs, last_s=last_s, speed=speed, listeners=[lambda _: advance(replay.progress())]
        )
    if json:
        print(to_json(summaries_document(summaries)))
    else:
        print_summaries(summaries)
