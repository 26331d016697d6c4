"""Downloading from STAC catalogues: the search, the choice of scenes, and cropping their files into a folder."""
