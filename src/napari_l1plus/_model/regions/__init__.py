"""Objects as regions of like appearance, on a graph of superpixels of the whole image."""
