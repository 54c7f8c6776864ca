"""The live page, served by Bokeh."""
