"""Campaigns and reprocessing on a schedule."""

import re
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Any

from prefect import serve
from prefect.schedules import Cron, Interval
from prefect.types.entrypoint import EntrypointType

from flows.campaign.model import Campaign, portable
from flows.campaign.tables import Schedule
from flows.orchestration.campaigns import reprocess_campaign, run_campaign
from flows.orchestration.server import prefect_server
from vibid.errors import InputError


def deployment(campaign: Campaign, schedule: Schedule, store: Path, *, simulate: bool, workers: int) -> Any:
    """Each run reads the campaign file anew, so changed settings need no restart."""
    parameters: dict[str, Any] = {"campaign": str(campaign.path), "store": str(store), "settle": schedule.settle}
    if schedule.action == "run":
        parameters["simulate"] = simulate
    else:
        archive = schedule.archive and str(campaign.path.parent / portable(schedule.archive))
        parameters |= {"archive": archive, "workers": workers}
    flow: Any = run_campaign if schedule.action == "run" else reprocess_campaign
    return flow.to_deployment(
        name=re.sub(r"[^\w -]", "-", campaign.name),
        schedules=[_rule(campaign, schedule)],
        parameters=parameters,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def serve_deployments(deployments: list[Any], port: int, announce: Callable[[str], None]) -> None:
    """Serve until interrupted, one run at a time: runs that fall due together wait their turn."""
    names = [(item.flow_name, item.name) for item in deployments]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f'Two campaigns are called {twice[1]!r}. Give one another name: name = "..." in its file.')
    with prefect_server(port) as url:
        announce(url)
        serve(*deployments, limit=1, print_starting_message=False)


def _rule(campaign: Campaign, schedule: Schedule) -> Any:
    if schedule.interval:
        return Interval(timedelta(seconds=schedule.interval), timezone=schedule.timezone)
    try:
        return Cron(schedule.cron or "", timezone=schedule.timezone)
    except ValueError:
        raise InputError(
            f"{campaign.path}: schedule.cron: {schedule.cron!r} is not a cron expression. "
            'Give minute, hour, day, month and weekday, such as "0 2 * * *".'
        ) from None
