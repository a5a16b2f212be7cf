"""The `protege` sink against simulators with no latency, beside a script that does the same job."""

import os
import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import chart
from measure import ROOT, WORK, at_most, print_table, print_targets, progress
from nights import FIRST_LOAD, NO_CHANGE, SOME_CHANGED, Night, nights
from sides import Outcome, rosterflow, script, typical

MILLION = 1_000_000
PEOPLE = int(os.environ.get("BENCH_PEOPLE", MILLION))
ROUNDS = 3
SITES = 100
MOST_MIB = 512
# The most of the script's time that each night may take.
SHARES = {FIRST_LOAD: ("half", 1 / 2), NO_CHANGE: ("a third", 1 / 3), SOME_CHANGED: ("half", 1 / 2)}
OURS, SCRIPT, RELEASE = "rosterflow", "Python script", "the release"
DOWNLOAD, EXPLAIN = ("Only downloading the tables", SCRIPT), ("`explain` for one person", OURS)

# By what was done, and by whom.
Outcomes = dict[tuple[str, str], Outcome]
Target = tuple[str, str, bool]


def one_round(binary: Path, feeds: Sequence[Night], compare_users: bool) -> Outcomes:
    """The sides take turns, so that a drift in the machine's speed reaches both alike."""
    outcomes = {}
    with rosterflow(binary) as ours, script(binary) as theirs:
        for night in feeds:
            outcomes[night.name, OURS] = ours.sync(night)
            outcomes[night.name, SCRIPT] = theirs.sync(night)
        outcomes[DOWNLOAD] = theirs.download()
        # The feed's keys start at 1,000.
        outcomes[EXPLAIN] = ours.explain(feeds[-1], 1000 + feeds[0].changed_people // 2)
        if compare_users and ours.users_digest() != theirs.users_digest():
            raise SystemExit("rosterflow and the script left different users")
    return outcomes


def beside_script(binary: Path, feeds: Mapping[int, Sequence[Night]]) -> list[Outcomes]:
    """The medians for each number of people."""
    rounds = defaultdict(list)
    for number in range(ROUNDS):
        for people, their_feeds in feeds.items():
            progress(f"  {people:,} people, round {number + 1} of {ROUNDS}")
            rounds[people].append(one_round(binary, their_feeds, compare_users=number == 0))
    return [{case: typical([each[case] for each in runs]) for case in runs[0]} for runs in rounds.values()]


def print_outcomes(title: str, outcomes: Outcomes) -> None:
    rows = [
        [
            ", ".join(case),
            f"{outcome.cost.seconds:.2f} s",
            f"{outcome.cost.cpu_seconds:.2f} s",
            f"{outcome.cost.peak_mib:,.0f} MiB",
            f"{outcome.calls:,}",
            f"{outcome.simulator_seconds:.2f} s",
        ]
        for case, outcome in outcomes.items()
    ]
    print_table([title, "Time", "CPU time", "Peak memory", "Calls", "Simulator's CPU time"], rows)


def memory_target(night: str, outcome: Outcome) -> Target:
    peak = outcome.cost.peak_mib
    return f"{night}, peak memory: under {MOST_MIB} MiB", f"{peak:,.0f} MiB", peak < MOST_MIB


def night_targets(night: str, full: Outcomes, tenth: Outcomes) -> list[Target]:
    ours, (words, limit) = full[night, OURS], SHARES[night]
    share = ours.cost.seconds / full[night, SCRIPT].cost.seconds
    growth = ours.cost.seconds / tenth[night, OURS].cost.seconds
    targets = [
        (f"{night}, time: at most {words} of the script's", f"{share:.2f}×", share <= limit),
        memory_target(night, ours),
        at_most(f"{night}, time beside that of {PEOPLE // 10:,} people", growth, 12),
    ]
    if release := full.get((night, RELEASE)):
        wording = f"{night}, calls: no more than the release's {release.calls:,}"
        targets.append((wording, f"{ours.calls:,}", ours.calls <= release.calls))
    return targets


def draw(outcomes: Outcomes) -> None:
    costs = {f"{side}, {night.lower()}": outcomes[night, side].cost for night in SHARES for side in (OURS, SCRIPT)}
    title = f"Keeping {PEOPLE:,} people in a simulated Protege controller, over HTTPS (shorter is better)"
    chart.draw(ROOT / "docs/images/performance.svg", title, costs)


def live(binary: Path, released: Path | None) -> None:
    """A live controller"""
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        feeds = {people: nights(people, Path(folder)) for people in (PEOPLE, PEOPLE // 10)}
        full, tenth = beside_script(binary, feeds)
        if released:
            with rosterflow(binary, released) as release:
                full |= {(night.name, RELEASE): release.sync(night) for night in feeds[PEOPLE]}
    print_outcomes(f"{PEOPLE:,} people", full)
    print_outcomes(f"{PEOPLE // 10:,} people", tenth)
    targets = [target for night in SHARES for target in night_targets(night, full, tenth)]
    explain = full[EXPLAIN].cost.seconds
    print_targets([*targets, ("`explain` for one person: under 2 s", f"{explain:.2f} s", explain < 2)])
    # A trial must not replace the chart of the docs.
    if PEOPLE == MILLION:
        draw(full)


def alone(binary: Path, title: str, people: int, sites: int = 0, memory_limit: str = "") -> None:
    """Each night once, for its peak memory."""
    with (
        tempfile.TemporaryDirectory(dir=WORK) as folder,
        rosterflow(binary, sites=sites, memory_limit=memory_limit) as ours,
    ):
        outcomes = {(night.name, OURS): ours.sync(night) for night in nights(people, Path(folder), sites)}
    print_outcomes(title, outcomes)
    print_targets([memory_target(night, outcome) for (night, _), outcome in outcomes.items()])


def live_scale(binary: Path) -> None:
    """A live controller, with a memory limit"""
    alone(binary, f"{3 * PEOPLE:,} people, `memory_limit: 256MiB`", 3 * PEOPLE, memory_limit="256MiB")


def live_fleet(binary: Path) -> None:
    """A hundred live controllers"""
    alone(binary, f"{SITES} controllers of {PEOPLE // SITES:,} people", PEOPLE, sites=SITES)
