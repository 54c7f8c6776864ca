"""The log of events, written as it grows."""

import heapq
from itertools import count
from typing import TYPE_CHECKING

from simulator.engines.events.trial import Event
from simulator.experiment.plan import Plan
from simulator.results.files.sinks import CsvFile, Sink, as_spreadsheet_text
from simulator.results.files.tables import Encoding

if TYPE_CHECKING:
    import pyarrow as pa

ROWS_IN_A_PART = 2**16


def log_schema(plan: Plan) -> "pa.Schema":
    """`value` is the first part of a composite result, and each part has its own column too."""
    import pyarrow as pa

    parts = sorted({part for meter in plan.detectors.values() for part in meter.parts if part})
    return pa.schema(
        {"trial": pa.int64(), "time": pa.int64(), "device": pa.string(), "visit": pa.int32(), "kind": pa.string()}
        | dict.fromkeys(("value", "xi", "stamp"), pa.float64())
        | {"setting": pa.int32(), "click": pa.string(), "tag": pa.int64()}
        | ({"jump": pa.string()} if plan.monitors else {})
        | dict.fromkeys((f"value.{part}" for part in parts), pa.float64())
    )


class EventLog:
    """The writer of `--events`."""

    def __init__(self, plan: Plan, sink: Sink, encoding: Encoding) -> None:
        self.plan = plan
        self.sink = sink
        self.encoding = encoding
        self.schema = log_schema(plan)
        self.is_csv = isinstance(sink, CsvFile)
        self.rows: list[dict[str, object]] = []
        self.written = 0
        # A monitor tells of its jumps at its completion, so rows wait until no earlier one can still come.
        self._delay = max((monitor.duration for monitor in plan.monitors.values()), default=0)
        self._waiting: list[tuple[int, int, dict[str, object]]] = []
        self._order = count()

    def add(self, event: Event) -> None:
        row: dict[str, object] = {
            "trial": event.trial,
            "time": event.time,
            "device": as_spreadsheet_text(event.device) if self.is_csv else event.device,
            "visit": event.step.visit if event.step else None,
            "kind": event.kind,
            "xi": event.xi,
            "stamp": event.stamp,
            "setting": event.setting if event.code else None,
            "click": event.click,
            "tag": event.tag,
        }
        if event.click in ("real", "dark"):
            row |= {
                f"value.{part}": it
                for part, it in zip(self.plan.detectors[event.device].parts, event.result, strict=True)
            }
        if event.click in ("real", "dark") or event.kind in ("monitor", "draw"):
            row["value"] = event.result[0]
        for jump in event.jumps:
            click = "real" if jump.is_click else "lost" if jump.counted_as >= 0 else None
            own = {
                "time": jump.tick,
                "kind": "jump",
                "jump": event.monitor.labels[jump.operator],
                "xi": jump.xi,
                "value": None,
            }
            own |= {"stamp": jump.stamp, "click": click, "tag": jump.tick if jump.is_click else None}
            heapq.heappush(self._waiting, (jump.tick, next(self._order), row | own))
        heapq.heappush(self._waiting, (event.time, next(self._order), row))
        self._release(event.time - self._delay)

    def _release(self, until: int) -> None:
        while self._waiting and self._waiting[0][0] <= until:
            self.rows.append(heapq.heappop(self._waiting)[2])
            if len(self.rows) >= ROWS_IN_A_PART:
                self.flush()

    def finish(self) -> None:
        self._release(2**63)
        self.flush()

    def flush(self) -> None:
        import pyarrow as pa

        if self.rows:
            table = pa.Table.from_pylist(self.rows, self.schema)
            self.sink.write(self.written, self.encoding.of(table))
            self.written += len(self.rows)
            self.rows = []
