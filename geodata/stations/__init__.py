"""Reading station tables as people save them: file formats, cell values, column roles and coordinates."""
