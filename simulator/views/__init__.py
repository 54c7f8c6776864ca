"""What people look at: terminal tables, figures, the report and the live page."""
