import marimo

__generated_with = "0.26.1"
app = marimo.App(width="full", app_title="Workbench")

with app.setup:
    import marimo as mo

    import linksim as ls
    from linksim.labs import menus
    from linksim.labs.choices import document_of, file_text
    from linksim.labs.workbench import Workbench, problem


@app.cell(hide_code=True)
def _():
    mo.md(r"""
    [All labs](../)

    # Workbench

    Build a link with the menus on the left. White noise is added last, and dashed blocks are appended for you. Under
    *parameters*, hover over a name for its meaning, and press Enter after typing. A long diagram scrolls sideways.
    """)


@app.cell
def _():
    memory = dict[tuple, str]()
    blocks = menus.block_menus()
    return blocks, memory


@app.cell
def _(blocks, memory: dict):
    rules = menus.rule_menus(blocks.value, memory)
    return (rules,)


@app.cell
def _(blocks, memory: dict, rules):
    fields = menus.parameter_fields(blocks.value, rules.value, memory)
    menus.sidebar(blocks, rules, fields)
    return (fields,)


@app.cell
def _(blocks, fields, rules):
    try:
        document = document_of(blocks.value, rules.value, fields.value)
    except ls.LinksimError as error:
        mo.stop(True, problem(error))
    text = file_text(document)
    mo.hstack(
        [
            mo.download(text.encode(), "experiment.toml", "application/toml", label="Download the experiment file"),
            mo.md("Run it with `linksim run experiment.toml --out results`."),
        ],
        justify="start",
        align="center",
    )
    return (document,)


@app.cell
def _(document):
    bench = Workbench(mo.output.replace, lambda: mo.current_thread().should_exit)
    mo.Thread(target=bench.fill_in, args=(document,), daemon=True).start()


if __name__ == "__main__":
    app.run()
