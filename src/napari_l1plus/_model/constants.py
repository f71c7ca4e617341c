"""The numbers that finding and tracking were tuned for. docs/model.md says how they are used."""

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
