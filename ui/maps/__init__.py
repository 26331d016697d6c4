"""Series as map layers: their style, legend and date, on the canvas and in layouts."""
