def least_sure(regions, owners, margins, leaders, relaxed, shape):
    import numpy as np
    return tuple(int(i) for i in np.unravel_index(regions.pixels[regions.pixel_starts[margins.argmin()]], shape))
