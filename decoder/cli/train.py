import click
@click.command()
def train(): pass
@click.command()
def export(): pass
