import click
@click.command()
def lm(): pass
