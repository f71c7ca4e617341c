"""Every number that the default model was tuned or fitted for. docs/model.md says what they do."""

# --- Patches: squares around a stroke, resampled so that the outline sought has about the same radius in each
PATCH_REACH = 28  # samples from the centre to a side
NOMINAL_RADIUS = 12.0  # in samples
FINEST_STEP, STEP_RATIO, MOST_PATCHES = 2**-1.5, 2**0.5, 11  # pixels a sample

# --- Outlines along rays. An edge is worth up to 1 a ray.
RAYS, RAY_STEP, PROFILE_REACH = 48, 0.75, 8
CROSSING_COST = 0.3  # of the strongest edge passed on the way out
BENDING_COST = 0.25
RADIUS_COST = 0.35  # of the squared log of the radius over the nominal one
BORDER_WORTH = 0.3  # of the image's border or a finished object, as an edge

SHARPNESS = 1.5  # of the probabilities of outlines

OUTLINE_CUES: dict[str, float] = {
    "rise": 0.42,
    "gaps": 0.93,
    "alignment": 5.55,
    "dark_wall": 1.39,
    "bright_wall": 2.7,
    "dip": 1.31,
    "on_the_edge": 1.32,
    "slope_outside": -0.36,
    "slope_inside": 0.96,
    "edges_inside": -0.9,
    "ridges_inside": -0.31,
    "texture_inside": 0.13,
    "odd_for_stroke": -0.03,
    "thickness_for_stroke": 0.66,
    "odd_thickness_for_stroke": -0.34,
    "reach_from_stroke": 0.38,
    "stroke_depth": 1.39,
    "shallow_stroke": -2.12,
    "elongation": 1.59,
    "raggedness": -1.41,
    "at_patch_edge": 0.72,
    "at_border": -0.93,
    "stroke_outside": -3.58,
    "strokes_inside": -5.82,
    "agreement": 1.1,
    "size": -0.07,
    "odd_size": -0.25,
    "shallow_click": -3.36,
    "size_for_examples": 0.28,
    "odd_size_for_examples": -0.42,
    "odd_shape_for_examples": -0.26,
    "colours_like_examples": 0.23,
    "slopes_like_examples": -0.08,
    "texture_like_examples": 0.39,
    "near_learnt": 0.24,
    "odd_for_bound": -1.0,
}
OFF_CENTRE = 0.2  # of its radius; an outline further from the stroke is sought again around its own middle
MERIDIANS = 4
NEIGHBOURS, ROOM = 5, 1.5
ENOUGH_TRUST = 0.7
REACH_PER_STROKE, REACH_PER_OUTLINE = 0.2, 1.3
TRUST_BY_ODDS = (-0.3, 0.2, 2.0), (0.0, 0.55, 1.0)
VOLUME_TRUST = 0.55
SHARED_TRUST = 0.85, 0.45
CLEAR_WALL = 0.35
SCANT_BACKGROUND = 64
TRUST_CUES: dict[str, tuple[float, float]] = {
    "always": (1.17, 0.0),
    "size": (-1.33, 3.14),
    "stroke_length": (-0.44, 3.69),
    "at_border": (-1.17, 0.04),
    "sure": (5.29, 0.69),
    "volume": (2.2, 0.16),
    "thick_slices": (-2.33, 0.17),
    "inferred": (1.61, 0.4),
    "uneven_rim": (5.12, 0.33),
    "edges_within": (2.62, -0.73),
    "overgrown": (0.39, 0.41),
}

# --- The band of pixels along an outline
BAND_WIDTH = 0.15  # of the object's radius, and from 1 to 3 pixels, to each side
DOUBTFUL_LEAD, MOST_DOUBTFUL = 0.85, 60_000  # pixels with a smaller lead join the band, unless there are too many
SMOOTHNESS_PER_RADIUS, MOST_SMOOTHNESS = 0.1, 6.0
LEAST_WEIGHT, PRESSURE = 0.02, 0.6
