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

MOST_EXAMPLES = 12
SHARPNESS = 1.5  # of the probabilities of outlines

CUE_WEIGHTS: dict[str, float] = {'rise': 0.48, 'gaps': 1.09, 'alignment': 4.91, 'dark_wall': 1.15, 'bright_wall': 2.44, 'dip': 1.26, 'on_the_edge': 1.27, 'slope_outside': -0.32, 'slope_inside': 1.21, 'edges_inside': -1.2, 'ridges_inside': -0.23, 'texture_inside': 0.14, 'shallow_click': -3.14, 'elongation': 1.56, 'raggedness': -1.41, 'at_patch_edge': 0.67, 'at_border': -0.64, 'stroke_outside': -3.4, 'strokes_inside': -4.3, 'agreement': 1.14, 'size': -0.38, 'odd_size': -0.76, 'odd_for_stroke': -0.27, 'thickness_for_stroke': 0.02, 'odd_thickness_for_stroke': -0.87, 'reach_from_stroke': 0.65, 'stroke_depth': 1.9, 'shallow_stroke': -1.85, 'size_for_examples': 0.16, 'odd_size_for_examples': -0.39, 'odd_shape_for_examples': -0.28, 'colours_like_examples': 0.23, 'slopes_like_examples': -0.06, 'texture_like_examples': 0.39, 'near_learnt': 0.3}
OFF_CENTRE = 0.2  # of its radius; an outline further from the stroke is sought again around its own middle
MERIDIANS = 4
