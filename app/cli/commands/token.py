"""`token`."""

import click

from paretolab.cli import options


@click.command()
@click.option("--for-pcs", is_flag=True, help="Print the one that can only lend a PC.")
@options.token_option
def token(for_pcs: bool, token: str | None) -> None:
    """Print this user's token, and generate it if there is none yet.

    The full token starts servers and submits to a lab, so it can run code on every PC.
    The PCs' token follows from it, and is the one to leave on PCs.

    \b
    Example:
      paretolab token --for-pcs
    """
    from paretolab.common.protocol.keys import derive_keys, pc_keys
    from paretolab.engines import tokens

    secret = tokens.chosen(token)
    if for_pcs:
        click.echo(pc_keys(secret).as_token())
        return
    derive_keys(secret)  # refuses the PCs' token
    click.echo(secret)
