"""The log of events, written as it grows."""

from typing import TYPE_CHECKING

from simulator.engines.events.trial import Event
from simulator.experiment.plan import Plan
from simulator.results.sinks import CsvFile, Sink, as_spreadsheet_text
from simulator.results.tables import Encoding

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
        | dict.fromkeys((f"value.{part}" for part in parts), pa.float64())
    )


class EventLog:
    def __init__(self, plan: Plan, sink: Sink, encoding: Encoding) -> None:
        self.plan = plan
        self.sink = sink
        self.encoding = encoding
        self.schema = log_schema(plan)
        self.is_csv = isinstance(sink, CsvFile)
        self.rows: list[dict[str, object]] = []
        self.written = 0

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
            meter = self.plan.detectors[event.device]
            values = meter.table[:, event.code].tolist()
            row |= {f"value.{part}": value for part, value in zip(meter.parts, values, strict=False)}
            row["value"] = values[0]
        self.rows.append(row)
        if len(self.rows) >= ROWS_IN_A_PART:
            self.flush()

    def flush(self) -> None:
        import pyarrow as pa

        if self.rows:
            table = pa.Table.from_pylist(self.rows, self.schema)
            self.sink.write(self.written, self.encoding.of(table))
            self.written += len(self.rows)
            self.rows = []
