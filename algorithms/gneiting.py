"""Space-time kriging with Gneiting's covariance."""

from __future__ import annotations

from typing import Any

from ..core.methods.gneiting import Gneiting
from .shared.base import Arguments
from .shared.presets import PaperReconstruction

# The fields of the covariance model, in capitals, each with its label, help, minimum and maximum.
_COVARIANCE = {
    "SEPARABILITY": (
        "Separability",
        "From 0, where space and time act apart, to 1, where broad patterns outlast fine ones the most. "
        "Empty to choose among 0, 0.5 and 1 by AIC.",
        0,
        1,
    ),
    "SILL": ("Sill", "The variance of the standardised residuals, so about 1; no unit. Empty to fit it.", 0, None),
    "NUGGET": ("Nugget", "The share of the sill that is noise, from 0 to 1. Empty to fit it.", 0, 1),
    "SPACE_RANGE": (
        "Range in space (km)",
        "The distance in km at which the correlation falls to 0.37; in pixels if the input has no georeferencing. "
        "Empty to fit it.",
        0,
        None,
    ),
    "SPACE_POWER": ("Power in space", "Above 0 for rough images, up to 2 for smooth ones. Empty to fit it.", 0, 2),
    "TIME_RANGE": (
        "Range in time (days)",
        "The time in days in which the correlation halves; in steps if the input has no dates. Empty to fit it.",
        0,
        None,
    ),
    "TIME_POWER": ("Power in time", "Above 0 for abrupt change, up to 2 for gradual change. Empty to fit it.", 0, 2),
    "LONG_SHARE": (
        "Share of the second range",
        "The share of the variance, from 0 to 1, that has a second, longer range. 0 for one range, as published. "
        "Empty to fit it where the data support it.",
        0,
        1,
    ),
    "LONG_RANGE": ("Second range in space (km)", "In km. Empty to fit it.", 0, None),
    "LONG_TIME_RANGE": ("Second range in time (days)", "In days. Empty to fit it.", 0, None),
    "ANISOTROPY": (
        "Anisotropy",
        "The longest range over the shortest. 1 for the same range in all directions, as published. "
        "Empty to fit it where the data support it.",
        1,
        100,
    ),
    "AZIMUTH": (
        "Direction of the longest range (degrees)",
        "In degrees clockwise from the top of the image. Empty to fit it.",
        -360,
        360,
    ),
}


class GneitingAlgorithm(PaperReconstruction):
    key = "gneiting"
    title = "Space-time kriging (Gneiting)"
    summary = (
        "Fills each gap from the clear pixels around it and from the images of other dates. Each date is first "
        "matched to a combination of the other dates, and what that misses is kriged with a covariance in space and "
        "time that is fitted to your data."
    )
    use_when = (
        "cloud gaps and scan-line stripes in temperature, vegetation indices, and multispectral or hyperspectral "
        "scenes, from a single image to long series. It keeps fine detail and the shape of spectra."
    )
    avoid_when = (
        "series in which most missing dates are missing everywhere; the dynamic linear model or a smoother suits "
        "those. A change that happens wholly under a cloud cannot be recovered."
    )
    citation = (
        "Angel, Houborg and McCabe (2019), Reconstructing cloud contaminated pixels using spatiotemporal covariance "
        "functions and multitemporal hyperspectral imagery. Remote Sensing 11(10), 1145."
    )
    keywords = ("kriging", "gap filling", "cloud", "geostatistics", "variogram", "hyperspectral", "stripes")
    takes_ground = True
    method_class = Gneiting

    def declare_settings(self) -> None:
        self.add_choice(
            "TREND",
            "Trend",
            "What is taken out before kriging. Reference dates regresses each image on those of other dates and is "
            "the most accurate. Pixel and date means is quicker. Constant is the method as published.",
            ("Reference dates", "Pixel and date means", "Constant"),
        )
        for name, (label, text, least, most) in _COVARIANCE.items():
            self.add_number(name, label, text, minimum=least, maximum=most)
        self.add_number(
            "NEIGHBOURS",
            "Neighbours",
            "The most observed values that a block of gaps is kriged from. More are slower and seldom better. "
            "0, as published, gives each block a fit of its own and kriges it from all its values.",
            64,
            minimum=0,
            maximum=1000,
            integer=True,
        )
        self.add_number(
            "BLOCK",
            "Block size (pixels)",
            "The side, in pixels, of the squares whose gaps share their neighbours. "
            "Empty for 8, or 4 with a constant trend, or the paper's 30 with 0 neighbours.",
            minimum=1,
            maximum=32,
            integer=True,
        )
        self.add_switch(
            "SHARE_FITS",
            "Similar channels share a covariance",
            "Channels whose variograms are alike get the same kriging weights, which keeps spectra coherent and is far "
            "quicker. Off, every channel is fitted and kriged alone, as published.",
            True,
        )

    def keywords_of(self, arguments: Arguments) -> dict[str, Any]:
        neighbours = arguments.integer("NEIGHBOURS")
        return dict(
            trend=arguments.choice("TREND"),
            neighbours=64 if neighbours is None else neighbours,
            block=arguments.integer("BLOCK"),
            share_fits=arguments.switch("SHARE_FITS"),
            **{name.lower(): arguments.number(name) for name in _COVARIANCE},
        )
