"""Draw docs/overview.png: the README's link, its constellation before and after the DFE, and its curves."""

from common import run_example, save
from matplotlib.figure import Figure
from matplotlib.image import imread

EBN0_DB = 18

names = run_example("../README.md")
link = names["link"]
link.draw("link.png")
wires = link.probe(ebn0_db=EBN0_DB, seed=1)

figure = Figure(figsize=(9, 4.7), layout="constrained")
top, bottom = figure.subfigures(2, height_ratios=(1.7, 3))
diagram = top.add_axes((0, 0, 1, 1))
diagram.imshow(imread("link.png"))
diagram.set_axis_off()
*clouds, curves = bottom.subplots(1, 3, width_ratios=(1, 1, 1.6))
for axes, wire, title in zip(clouds, ("awgn", "dfe.deframe"), ("Received", "After the DFE"), strict=True):
    samples = wires[wire][:1000]
    axes.plot(samples.real, samples.imag, ".", color="#0072B2", markersize=2)
    axes.set(xlim=(-2, 2), ylim=(-2, 2), xticks=[], yticks=[], aspect="equal", xlabel=f"Eb/N0 = {EBN0_DB} dB")
    axes.set_title(title, fontsize=11)
names["results"].plot(ax=curves)
save(figure, "overview")
