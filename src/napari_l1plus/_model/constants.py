"""The numbers that finding was tuned for. docs/model.md says how they are used."""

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
