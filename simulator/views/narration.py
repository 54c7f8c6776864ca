"""One trial, told step by step."""

from itertools import groupby, zip_longest

from simulator.clocks.ticks import format_ticks
from simulator.errors import listing, quote
from simulator.studies.explain import Data, Explanation
from simulator.views.terminal import Screen
from simulator.views.wording import abridged, counted, joined, result_text

BAR_WIDTH = 44
SIDE_BY_SIDE_WIDTH = 112
OPENING_STEPS, CLOSING_STEPS, MOST_JUMPS, FIRST_SLICES = 12, 4, 60, 2
_FILLS = "█░"
_IDLE = {
    "skipped": "does not act: its condition is false, or a result is missing",
    "blocked": "does not act: a particle is lacking",
}
_CLICKS = {"lost": "not recorded: below its efficiency", "dead": "not recorded: in dead time", "dark": "a dark click"}


def show_explanation(screen: Screen, explanation: Explanation) -> None:
    origin, change = explanation.origin, explanation.change
    screen.title(
        explanation.name,
        f"trial {explanation.trial:,}, seed {explanation.seed}, which begins at {format_ticks(origin)}",
    )
    pairs = explanation.paired_steps()
    marks: dict[int | None, str] = {explanation.parts_at: "the runs part here"}
    marks |= {
        explanation.watches_part_at: "the trajectories part here",
        explanation.results_part_at: "the outcomes part here",
    }
    earlier: tuple[dict[str, float | None], ...] = {}, {}
    moves = [[_moves(step, seen) for step, seen in zip(pair, earlier, strict=True)] for pair in pairs]
    near = {mark + offset for mark in marks if mark is not None for offset in (-1, 0, 1)}
    # Of the steps after a loop has ended, only the first is told.
    firsts: dict[str, int] = {}
    for position, pair in enumerate(pairs):
        firsts.setdefault(repr([step and step.get("ended") for step in pair]), position)
    told = sorted(
        {*firsts.values(), *(n for n, pair in enumerate(pairs) if any(it and "ended" not in it for it in pair))}
    )
    for ending in list(firsts.values())[1:5]:
        near.update(told[max(0, told.index(ending) - 2) : told.index(ending) + 1])
    visible = {*told} if len(told) <= 2 * OPENING_STEPS else {*told[:OPENING_STEPS], *told[-CLOSING_STEPS:]}
    is_shown = (visible | near).__contains__

    side_by_side = screen.console.width >= SIDE_BY_SIDE_WIDTH
    rows = []
    for shown, run in groupby(range(len(pairs)), is_shown):
        positions = list(run)
        if not shown:
            rows += [(f"… {len(positions):,} steps; --json has them all", ""), ("", "")]
        for position in positions if shown else ():
            if position in marks:
                rows.append((f"▼ {marks[position]}",) * 2)
            left, right = (
                _step_lines(it, origin) + moved if it else []
                for it, moved in zip(pairs[position], moves[position], strict=True)
            )
            if not side_by_side and right and right != left:
                left += [f"versus {change}:", *right]
            rows += [*zip_longest(left, right if side_by_side else (), fillvalue=""), ("", "")]

    if explanation.versus and side_by_side:
        rows.append((_record_line(explanation), _record_line(explanation.versus)))
        screen.table(("as written", f"versus {change}"), rows, left=2)
    else:
        other = [f"versus {_record_line(explanation.versus)}"] if explanation.versus else []
        screen.notes([*(left for left, _ in rows), _record_line(explanation), *other])
    if explanation.versus:
        screen.notes([_verdict(explanation)])


def _verdict(explanation: Explanation) -> str:
    labels = [(one or other or {})["step"] for one, other in explanation.paired_steps()]
    if explanation.parts_at is None:
        return "The change makes no difference to this trial."
    later = explanation.results_part_at
    outcomes = "Every outcome is the same" if later is None else f"The first outcome that differs is at {labels[later]}"
    watches = (
        "" if (apart := explanation.watches_part_at) is None else f" The watched trajectories part at {labels[apart]}."
    )
    return f"The runs first part at {labels[explanation.parts_at]}. {outcomes}.{watches}"


def _moves(step: Data | None, seen: dict[str, float | None]) -> list[str]:
    """Each watch after this step, and how far it has moved since it was `seen` last."""
    lines = []
    for name, value in (step or {}).get("watches", {}).items():
        before, seen[name] = seen.get(name), value
        moved = (
            ""
            if before is None or value is None
            else f" ({value - before:+.4g})"
            if abs(value - before) > 1e-9 * abs(value)
            else " (as it was)"
        )
        lines.append(f"{name} = {result_text(value)}{moved}")
    return _labelled("watch", lines)


def _record_line(explanation: Explanation) -> str:
    cells = [f"{column} = {result_text(value)}" for column, value in explanation.record.items()]
    return "record: " + joined(", ", cells, 9)


def _step_lines(step: Data, origin: int) -> list[str]:
    setting = f", setting {step['setting']}" if "setting" in step else ""
    what = _IDLE.get(step["kind"], step["kind"])
    if ended := step.get("ended"):
        what = f"does not act: its loop ended when {quote(ended['until'])} held after round {ended['round']}"
    lines = [f"+{format_ticks(step['time'] - origin)}  {step['step']}: {what}{setting}"]
    if (chance := step.get("chance")) and chance["probability"] is not None:
        sign = "<" if chance["reading"] < chance["probability"] else "≥"
        lines += _labelled("chance", [f"{chance['reading']:.6f} {sign} {chance['probability']:.6g}"])
    if "controls" in step:
        lines += _labelled("reads", [listing(map(result_text, step["controls"]))])
    if "xi" in step:
        lines += _labelled("state", _state_lines(step["state"]))
        causes = [f"{cause['turns']:{'+' if n else ''}.6f} {_cause(cause)}" for n, cause in enumerate(step["phase"])]
        lines += _labelled(
            "ξ",
            [f"{step['xi']:.6f} = {causes[0][9:]}"]
            if len(causes) == 1
            else [f"{step['xi']:.6f}, modulo 1 the sum of", *causes],
        )
        lines += (
            _jump_lines(step, origin)
            if "jumps" in step
            else _slice_lines(step)
            if "slices" in step
            else _outcome_lines(step)
        )
    elif "distribution" in step:
        lines += _labelled(
            "clock", [f"{step['reading']:.6f}, so {step['distribution']} gives {result_text(step['result'])}"]
        )
    elif "state_after" in step:
        lines += _labelled("state", _state_lines(step["state_after"]))
    if step.get("click") in _CLICKS:
        lines += _labelled(
            "result", [_CLICKS[step["click"]] + (f", {result_text(step['result'])}" if step["click"] == "dark" else "")]
        )
    elif step.get("click") == "real" and step["result"] != step["outcome"]:
        lines += _labelled("result", [f"misread as {result_text(step['result'])}"])
    if "turn" in step:
        lines += _labelled("phase", [f"turned by {step['turn']:+.6f} to {step['phase_after']:.6f}"])
    if step["stamp"] is not None and "state_after" in step:
        lines += _labelled("stamp", [f"{step['stamp']:.6f}"])
    return lines + _sample_lines(step)


def _outcome_lines(step: Data) -> list[str]:
    if "intervals" in step:
        lines = _labelled("ρ", _bar(step["intervals"], step["xi"]))
    else:
        humps = listing((f"{it['probability']:.3g} at {result_text(it['value'])}" for it in step["eigenvalues"]), 4)
        lines = _labelled(
            "ρ", [f"Gaussians of width {step['sigma']:.4g}: {humps}", "the pointer has the share ξ of them below it"]
        )
    fate = "" if step["fate"] == "passed" else f", {step['fate']}"
    return lines + _labelled(
        "outcome", [f"{'operator ' * (step['kind'] == 'channel')}{result_text(step['outcome'])}{fate}"]
    )


def _jump_lines(step: Data, origin: int) -> list[str]:
    lines = []
    for jump in [*abridged(step["jumps"], MOST_JUMPS), *[step["omitted"]] * bool(step["omitted"])]:
        if isinstance(jump, int):
            lines += _labelled("", [f"… {jump:,} more jumps"])
            continue
        falling = "".join("▁▂▃▄▅▆▇█"[min(7, int(8 * value))] for value in jump["norm"])
        chosen = next(it for it in jump["intervals"] if it["value"] == jump["jump"])
        told = [
            f"+{format_ticks(jump['time'] - origin)}  {jump['jump']}, {'a click' if jump['click'] else 'not recorded'}",
            f"norm {falling} falls to 1 − {jump['xi']:.6f}",
        ]
        if len(jump["intervals"]) > 1:
            told.append(f"{jump['reading']:.4f} is in its share, [{chosen['start']:.4f}, {chosen['end']:.4f})")
        lines += _labelled("jump", [*told, f"stamp {jump['stamp']:.6f}"])
    if ending := step["last_wait"]:
        lines += _labelled("end", [f"norm {ending['norm']:.6f} is still above 1 − {ending['xi']:.6f}"])
    else:
        lines += _labelled("end", ["it stops after this click"])
    return lines + _labelled("result", [counted(int(step["result"]), "click")])


def _slice_lines(step: Data) -> list[str]:
    slices, count = step["slices"], step["slice_count"]
    lines = [f"{count:,}, and in each the phase decides a reading x of every channel"]
    lines += [
        f"{it['channel']}: ξ {it['xi']:.6f} gives x = {it['x']:+.4f}, stamp {it['stamp']:.6f}"
        for it in slices[:FIRST_SLICES]
    ]
    lines += [f"… {len(slices) - FIRST_SLICES:,} more; --json has them all"] * (len(slices) > FIRST_SLICES)
    results = [
        f"{name} = {value:.5g} √Hz, which is {value / step['noise']:+.2f} times its noise"
        for name, value in step["currents"].items()
    ]
    return _labelled("slices", lines) + _labelled("result", results)


def _sample_lines(step: Data) -> list[str]:
    by_watch: dict[str, list[float | None]] = {}
    for sample in step.get("samples", ()):
        by_watch.setdefault(sample["watch"].rpartition("[")[0] or sample["watch"], []).append(sample["value"])
    return _labelled(
        "samples", [f"{name} = {joined(', ', list(map(result_text, own)), 5)}" for name, own in by_watch.items()]
    )


def _labelled(label: str, lines: list[str]) -> list[str]:
    return [f"  {'' if position else label:<8}{line}" for position, line in enumerate(lines)]


def _cause(cause: Data) -> str:
    forms = {
        "stamp": "the stamp of {}",
        "gate": "turned by {}",
        "merge": "from merging at {}",
        "clock": "the reading of {}",
    }
    return forms[cause["cause"]].format(cause["step"])


def _state_lines(state: Data) -> list[str]:
    terms = [f"{_amplitude(*parts)}|{label}⟩" for label, parts in state["amplitudes"].items()]
    terms += [f"+ … {state['omitted']:,} more"] if state["omitted"] else []
    lines = [f"{listing(state['particles'], 6)}: {terms[0].removeprefix('+ ')}"]
    for term in terms[1:]:
        lines[-1:] = [f"{lines[-1]} {term}"] if len(lines[-1]) + len(term) < BAR_WIDTH else [lines[-1], term]
    return lines


def _amplitude(real: float, imaginary: float) -> str:
    if min(abs(real), abs(imaginary)) >= 5e-4:
        return f"+ ({real:.3f}{imaginary:+.3f}i)"
    value, unit = (real, "") if abs(real) >= abs(imaginary) else (imaginary, "i")
    return f"{'-' if value < 0 else '+'} {abs(value):.3g}{unit}"


def _bar(intervals: list[Data], xi: float) -> list[str]:
    """The intervals across [0, 1), a pointer under ξ, and the bounds of the interval that holds it."""
    cells = []
    for position, interval in enumerate(intervals):
        width = round(interval["end"] * BAR_WIDTH) - round(interval["start"] * BAR_WIDTH)
        value = result_text(interval["value"])
        label = next((it for it in (f" {value} ", value.replace(" ", "")) if len(it) + 2 <= width), "")
        cells.append(label.center(width, _FILLS[position % 2]))
    holding = next(interval for interval in intervals if xi < interval["end"])
    column, bounds = int(xi * BAR_WIDTH), f"ξ in [{holding['start']:.4f}, {holding['end']:.4f})"
    pointer = f"{' ' * column}▲ {bounds}" if column < BAR_WIDTH // 2 else f"{bounds} ▲".rjust(column + 1)
    return ["".join(cells), pointer]
