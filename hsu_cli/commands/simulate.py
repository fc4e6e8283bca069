"""`hsu simulate`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from hsu_cli.base.notes import log
from hsu_cli.commands import flags
from hsu_cli.options.declared import validate_option
from hsu_cli.options.kinds import CubeSize


@flags.with_options(["seed"])
def simulate(
    *,
    context: typer.Context,
    output: flags.OutputFolder,
    materials: Annotated[
        int | None,
        flags.option("-r", "--materials", metavar="R", help="The number of materials. Default: 4."),
    ] = None,
    size: Annotated[
        str | None,
        flags.option(metavar="ROWSxCOLSxBANDS", help="The size of the cube. Default: 100x100x100."),
    ] = None,
    rank: Annotated[
        int | None,
        flags.option(metavar="L", help="Make the paper's scene, with maps of this rank."),
    ] = None,
    reference: Annotated[
        Path | None,
        flags.option(
            "--from",
            metavar="TRUTH",
            help="Mix the spectra and maps of this reference, such as a result folder.",
        ),
    ] = None,
    blur: Annotated[
        float,
        flags.option(
            metavar="PIXELS",
            help="Blur the maps with a Gaussian of this standard deviation. Default: 0.",
        ),
    ] = 0.0,
    max_purity: Annotated[
        float,
        flags.option(
            metavar="FRACTION",
            help="Let no material exceed this fraction of a pixel; the others share the excess. "
            "Default: 1.",
        ),
    ] = 1.0,
    snr: Annotated[
        float,
        flags.option(
            metavar="DB",
            help="The ratio of signal to white noise, in decibels; inf for no noise. Default: 30.",
        ),
    ] = 30.0,
    options: dict[str, Any],
    overwrite: flags.Overwrite = False,
    quiet: flags.Quiet = False,
    help_all: flags.HelpAll = False,
) -> None:
    """Make a scene with a known truth.

    Writes scene.hdr, scene.img and truth/. The scene is a georeferenced landscape with plausible
    spectra; with --rank, the paper's synthetic scene; with --from, a mixture of a reference.

    \b
    Examples:
      hsu simulate -r 4 --size 60x72x80 --snr 35 -o landscape
      hsu simulate -r 5 --size 100x100x100 --rank 30 --snr 25 -o synthetic
      hsu simulate --from sample_data/truth --blur 2 --max-purity 0.7 -o mixed
    """
    from hsu_cli import api

    api.simulate(
        materials,
        None if size is None else validate_option(CubeSize(), size, "--size"),
        rank=rank,
        reference=reference,
        blur=blur,
        max_purity=max_purity,
        snr=snr,
        output=output,
        overwrite=overwrite,
        command=context.obj,
        **options,
    )
    log.info("Wrote scene.hdr, scene.img and truth/ to %s", output)
