"""The numbers that the default model was tuned or fitted for. docs/model.md says how they are used."""

# --- Patches: squares around a stroke, resampled so that the outline sought has about the same radius in each
PATCH_REACH, NOMINAL_RADIUS = 28, 12.0  # in samples from the centre
FINEST_STEP, STEP_RATIO, MOST_PATCHES = 2**-1.5, 2**0.5, 11  # pixels a sample
NEIGHBOURS, ROOM_FOR_STROKE, ROOM_FOR_CLICK = 5, 1.5, 0.6  # the greatest radius, over the distance to the fifth nearest
CLEAN_GAPS, CLEAN_ALIGNMENT = (
    0.15,
    0.93,
)  # in a crowd or with examples, such an outline settles the scale
RADIUS_PER_STROKE = 3  # at most, of its length; unless no outline that small follows an edge, and a larger one does
NO_EDGE, CLEAR_LEAD = 0.67, 2.5  # the alignment of an outline drawn in noise; and that larger one's lead in log odds
OFF_CENTRE = 0.2  # of its radius; an outline further from the stroke is sought again around its own middle
MERIDIANS = 4  # upright planes through an object in a volume
CLEAR_STEP = 2.0  # from an object to its surroundings, in deviations of its own pixels, by which slices are judged
EMPTY_SLICE = 0.2  # a slice that shows less than this share of that step lies beyond the object

# --- Outlines along rays. An edge is worth up to 1 a ray.
RAYS, RAY_STEP, PROFILE_REACH = 48, 0.75, 8
CROSSING_COST = 0.3  # of the strongest edge passed on the way out
BENDING_COST = 0.25
RADIUS_COST = 0.35  # of the squared log of the radius over the nominal one
BORDER_WORTH = 0.3  # of the image's border or a finished object, as an edge

# --- The log odds of an outline, as fitted by benchmarks/fit.py
OUTLINE_CUES: dict[str, float] = {
    "rise": 0.4,
    "gaps": 1.05,
    "alignment": 4.93,
    "dark_wall": 1.51,
    "bright_wall": 2.41,
    "dip": 0.98,
    "on_the_edge": 1.16,
    "slope_outside": -0.39,
    "slope_inside": 0.91,
    "edges_inside": -0.93,
    "ridges_inside": -0.32,
    "texture_inside": 0.08,
    "odd_for_stroke": 0.07,
    "thickness_for_stroke": 0.75,
    "odd_thickness_for_stroke": -0.37,
    "reach_from_stroke": 0.42,
    "stroke_depth": 1.21,
    "shallow_stroke": -1.96,
    "elongation": 1.62,
    "raggedness": -1.63,
    "at_patch_edge": 0.6,
    "at_border": -1.12,
    "stroke_outside": -5.68,
    "strokes_inside": -5.96,
    "agreement": 1.15,
    "size": -0.2,
    "odd_size": -0.15,
    "shallow_click": -3.55,
    "size_for_examples": 0.26,
    "odd_size_for_examples": -0.41,
    "odd_shape_for_examples": -0.22,
    "colours_like_examples": 0.25,
    "slopes_like_examples": -0.04,
    "texture_like_examples": 0.34,
    "near_learnt": 0.18,
    "odd_for_bound": -1.0,
}
SHARPNESS = 1.5  # the fit spreads its target over all good outlines, so its odds are too even
CLEAR_WALL = 0.35  # outlines are reported as walls above this measure

# --- The log odds that an object's outlines beat its region: each cue's weight and usual value, fitted likewise
TRUST_CUES: dict[str, tuple[float, float]] = {
    "always": (1.04, 0.0),
    "size": (-1.34, 3.15),
    "stroke_length": (-0.17, 3.69),
    "at_border": (0.03, 0.04),
    "sure": (7.68, 0.67),
    "volume": (2.5, 0.15),
    "thick_slices": (-2.27, 0.17),
    "inferred": (1.71, 0.4),
    "uneven_rim": (5.35, 0.33),
    "edges_within": (1.55, -0.7),
    "calm_around": (0.86, -0.57),
    "overgrown": (0.31, 0.42),
}
TRUST_BY_ODDS = (-0.3, 0.2, 3.0), (0.0, 0.55, 1.0)  # above a half, outlines can veto a flood
VOLUME_TRUST = 0.55  # at most, where background is painted: outlines see only a few planes
SHARED_TRUST = 0.85, 0.45  # at most, where objects share an image, and a volume
SCANT_BACKGROUND, ENOUGH_TRUST = 64, 0.7  # with fewer background pixels and more trust, no region is grown
LONG_STROKE = 64  # pixels; a longer one may follow what no compact outline fits, so it always gets a region
REACH_PER_STROKE, REACH_PER_OUTLINE = 0.2, 1.3  # of their lengths; with no background stroke, it begins beyond the sum
CROWD = 5  # among more objects than this, a click gets no region even if background is painted
LEAST_LABEL = 0.1  # a region's box holds the nodes with a higher relaxed label

# --- Dabs: corrections, which act only near themselves
DAB_LENGTH, LONGEST_DAB = 0.2, 0.2  # at most, of its label's longest stroke and of the image's longest side
DAB_REACH, DAB_FADE = 0.29, 0.4  # of the image's longest side; and the share of that area over which it fades
LOOK_ALIKE = 0.8  # of the log odds under the objects' strokes; a background dab with more is on a look-alike
DAB_WEIGHT = 0.5  # of its appearance, beside that of the strokes
AGREEMENT = 0.15  # a dab changes nothing where the chances are this close to its label

# --- The band of pixels along an outline
BAND_WIDTH = 0.15  # of the object's radius, and from 1 to 3 pixels, to each side
DOUBTFUL_LEAD, MOST_DOUBTFUL = 0.85, 60_000  # pixels with a smaller lead join the band, unless there are too many
SMOOTHNESS_PER_RADIUS, MOST_SMOOTHNESS = 0.1, 6.0
LEAST_WEIGHT, PRESSURE = 0.02, 0.6

# --- Intensities
BRIGHTNESS = 0.4  # weight against colour, since shading changes brightness most
BLUR_PER_NOISE, MOST_BLUR = 4.5, 2.5  # in pixels
MOST_CHANGE = 3  # standard deviations; blurring that moves a pixel further is smearing an edge, not noise

# --- Superpixels
# As many nodes as one stroke has time for. Larger images get more, though not in proportion.
NODES_2D, NODES_3D = 12_000, 20_000
FLAT_GROWTH = 1.6  # superpixels in flat regions are this many times the typical width
DRAINAGE_STEPS = 7  # enough to leave a crest; all the way down would leave the relaxation one node a basin

# --- The appearance of regions
SURROUNDINGS_ROUNDS, TEXTURE_ROUNDS = 4, 8  # of blurring: about one and a half, and two, superpixels
TEXTURE_WEIGHT = 0.7  # weight against colour
SHRINK = 2.0  # how far a direction is discounted for varying within single strokes
KERNEL_WIDTH = 0.14  # of the kernel, in standard deviations of the image's colour
CLASS_EXAMPLES, OBJECT_EXAMPLES = 256, 32
ALIKE = 0.35  # two objects differ by at most this share of their contrast with the background
RARE = 0.3  # a class with under this share of the commonest one's members joins it
MAX_CLASSES = 3  # of objects

# --- Regions that end at steps. Path costs are in units of the mean step between neighbours.
STEP_POWER = 2.3  # one sharp step stops a path better than the same change spread out
LENGTH_COST = 0.03  # settles flat regions by plain distance
# What a path pays for leaving one's own look, for entering it, and for each unit of length spent outside it.
OBJECT_PATH_COSTS = 45, 45, 0
BACKGROUND_PATH_COSTS = 60, 30, 0.6  # background comes in pockets, so it re-enters cheaply
PEER_STEP_COST, PEER_GAP_COST = 0.2, 40.0  # look-alikes compete by length, but not across the gap between them
APPEARANCE = 0.15  # weight of the log odds against the log distance, between object and background
APPEARANCE_OF_OBJECTS = 0.3  # the same between classes of objects, whose strokes show their looks more fully
MOST_ODDS = 6.0  # log odds are bounded softly, since strokes are a small sample
# Of the examples in the second pass. The rest come from the first pass's result; more would let a dab act far away.
STROKE_SHARE = 0.75
SURE_MARGIN = 0.2
COLOUR_REACH = 3  # a colour from inside is carried over at most this many nodes
COLOUR_WEIGHT = 6.0  # weight against position
OBJECT_SLACK = 0.3  # objects vary more than background does, so their colour is matched less strictly

# --- Regions that end at walls
PATH_STEEPNESS = 16.0  # a full wall costs a path e^16 times what open ground does
CUT_STEEPNESS = 3.0

# --- The region term on superpixels
BRIDGE = 0.05  # nodes that an object loses by less than this still join its parts
DECISIVE = 2.0  # an object that loses a node by more than this is not offered it
# An outline's cost grows more slowly than the area within, so small objects get a stronger region term.
USUAL_WIDTH, WIDTH_POWER = 20, 0.75  # the width is in nodes
NEARBY_ROUNDS, AROUND_ROUNDS = 6, 56  # rounds of blurring over the graph

# --- Finding. Lengths are in samples of a grid on which the examples have this thickness, from middle to outline.
THICKNESS, FINEST_SAMPLE = 5.5, 0.7
BLURS = 0.7, 1.4, 2.8, 5.6
RIM = 1.5  # to each side of an outline
MOST_CONTRAST, CONTRAST_BLUR, CONTRAST_QUANTILE = 16.0, 5.0, 0.99
LEAST_GRAIN, MOST_NOISIER = 0.003, 3.0  # another image is stretched until it is at most so much noisier
# A band of noise has a skew below the first plus so many standard errors, and no peak above the third.
NOISE_SKEW, NOISE_ERRORS, NOISE_PEAK = 0.1, 4.0, 6.0
COARSE_NOISE = 0.6  # of its fine band, at most; white noise has a quarter
HIDDEN_UNITS, FIRST_STEPS, LATER_STEPS, DECAY = 32, 150, 100, 0.002
GAIN_JITTER, NOISE_JITTER, BROAD_JITTER = 0.2, 0.2, 0.6  # broad features vary most from object to object
LESSON_SCALES, SCALE_SHARE = (-0.7, 0.7), 0.5  # in octaves; the examples are also shown larger and smaller
UNKNOWN_SHARE = 0.1  # of what is first learnt from: unlabelled pixels, taken for background
SURE, HOPELESS, OWN_SHARE = 0.5, 0.2, 0.5  # of learning from the search's own finds
LEAST_BEYOND = 0.3  # of an image; less background than this is not inflated to its usual share of a batch
FOREGROUND, FOREGROUND_BLUR, NECKS, RELIEF_BLUR = 0.45, 0.7, 0.08, 1.0
HOLE, HOLE_RIM = 2.0, 0.3  # holes are filled below this area, in squared thicknesses, and this share of rim
WORTH, LEAST_SCORE, SCORE_SHIFT = 0.25, 0.1, 0.7
SEED_LEAD, FOUND_AT_STEPS = 0.9, 0.5
CERTAIN = 0.3  # a chance of foreground this far from FOREGROUND leaves the relaxation no doubt
LEARNING_SAMPLES, TILE_SAMPLES = (2**17, 2**19), (2**19, 2**20)  # in a plane, and in a volume
SCALES, SCALE_COST = (-1.0, -0.5, 0.5, 1.0), 0.3  # in octaves; tried on another image

# --- Following objects from frame to frame. Lengths are in radii of the usual object.
NOISE_CLARITY, NOISELESS = 3.0, 300.0  # a frame's spread over its noise: of noise alone, and of a drawing
LEAST_CLARITY, CLARITY_RISE = 12.0, 1.5  # below the first, and above the second times the painted frame's, gain is held
FINEST_BLUR = 0.06  # of the three at which a frame is described, each twice the last
FAR_SHARE = 0.08  # of the pixels learnt from; more would teach that unpainted neighbours are background
DIMMING, HAZE = 0.2, 2.0  # allowed for in learning: the log of a gain, and an offset in the background's own unevenness
MOVE_REACH = 3.0  # beyond the drift of the whole frame; twice that for a few objects that match nothing nearer
TEMPLATE_GROWTH = 1.3  # an object is matched together with its rim
MISMATCH_FLOOR = 0.04  # matches that are closer than this are equally good
MOVE_COST = 0.5  # of straying from the expected move, which is heavy-tailed
FIRST_SPREAD, LEAST_SPREAD = 0.7, 0.35  # of that straying, until it is measured on the matches, and then at least
HABIT = 0.8  # the share of its own last move that an object may be expected to repeat
MISS_COST = -0.2  # of matching nothing; a match costs the log of its mismatch
BLOB_WORTH = 0.8  # of explaining a blob
SLIVER, SLIVER_REACH = 0.3, 1.5  # less of the usual size than this, at the view's side, strays no further than that
CLOSE_MATCH = 0.2  # an object that matches so well is there, whatever it looks like
CORE_DEPTH, CORE_SHARE = 0.42, 0.7  # an outline may move this far inwards, or this share of the object's depth
FREE_MARGIN, GAP_BLUR = 1.0, 0.1  # and this far outwards; gaps of this width in an outline are closed
LEAST_INSIDE, SURE_OUTSIDE = 0.3, 0.1  # chances of being inside: the least for a core, and the most for background
INSIDE_EDGE, OLD_OUTLINE = 0.6, 0.1  # worth of an even chance, and of the moved outline, against a learnt outline
FAINT_OUTLINE, CRUMB = 0.35, 0.05  # of the usual outline and size; an object with less and no close match is lost
DAUGHTER_SIZES, SISTER_RATIO = (0.1, 0.85), 0.4  # against the mother, and the least against each other
SISTER_GAP, OFF_MIDDLE = 5.0, 1.2  # the most between sisters, and from their middle to their mother's expected place
CLEAR_CUT, NECK = 0.85, 0.65  # daughters may touch across so much of the usual outline, or of their width
WHOLE_ENOUGH, SHARP_ENOUGH = 0.9, 0.6  # blobs stand for objects if so many painted ones are one, with such outlines
ROUND_ENOUGH = 0.75  # if they do not, daughters must lie apart and be this wide for their size
STEADY_WORTH = 1.3  # more for an object of the usual size in full view, which seldom vanishes
SUDDEN_CHANGE = 1.7  # of size from one frame to the next, which makes an object doubtful
RIM_SMOOTHNESS, INSIDE_LEAD = 1.0, 0.3  # in the relaxation: the weights of length, and of the chance of being inside
