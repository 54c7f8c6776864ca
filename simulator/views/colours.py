"""The colours of all pictures. They are Okabe and Ito's, which readers with colour blindness can tell apart."""

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, YELLOW = "#CC79A7", "#56B4E9", "#F0E442"
INK, GREY, BROWN = "#222222", "#777777", "#8c510a"
KIND_COLOURS = {"source": ORANGE, "gate": SKY, "channel": PURPLE, "detector": GREEN, "monitor": RED, "draw": YELLOW}
