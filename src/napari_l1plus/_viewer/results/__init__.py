"""The results panel, a second dock widget. `analysis` holds its state and needs no Qt; the rest shows that."""
