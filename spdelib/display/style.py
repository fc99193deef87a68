"""The colour and the marker of each noise and each scheme, throughout the book.

`plt.style.use("spdelib.display.book")` sets the rest of the book's style. That style cycles through
greys and dashes, so that a colour always means a noise or a scheme.
"""

_STYLES = {
    "white": ("#00407a", "o"),
    "rough": ("#00407a", "o"),  # rough noise takes the place of white noise in 2D and 3D
    "trace": ("#d55e00", "s"),
    "ee": ("#00865f", "^"),
    "lie": ("#8e44ad", "v"),
    "aee": ("#b8960c", "D"),
    "etd2": ("#2f9be0", "P"),
    "postprocessed": ("#7f4f24", "X"),
    "mala": ("#c2202a", "h"),
    "yours": ("#d6277a", "*"),
    "new": ("#d6277a", "*"),  # chapter 9's examples stand in for a reader's scheme
}
COLOUR = {name: colour for name, (colour, _) in _STYLES.items()}
MARKER = {name: marker for name, (_, marker) in _STYLES.items()}
