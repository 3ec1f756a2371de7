"""The kinds of noise: how each is estimated, and how it is made white for a method.

Start at `base`, which says what a `Noise` is. `auto` looks for each kind in turn, and `choice`
shares ordinary noise among the method and the `blind` network. `samples`, `blocks`,
`histogram` and `compression` measure; `channels` joins the noises of several channels; each other
module is one kind. Reading this table imports no numpy.
"""

# The function that estimates each kind from `samples.SampleStatistics`.
KINDS = {
    "auto": "auto:find",
    "white": "white:find",
    "photon": "choice:find_photon",
    "camera": "choice:find_camera",
    "jpeg": "jpeg:find",
    "impulse": "impulse:find",
    "stripes": "stripes:find",
    "rician": "rician:find",
    "speckle": "speckle:find",
    "halftone": "halftone:find",
}
