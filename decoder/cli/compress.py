import click
@click.command()
def compress(): pass
