"""The front: `Scenario`, `Result` and the studies as users call them. Nothing below imports this."""
