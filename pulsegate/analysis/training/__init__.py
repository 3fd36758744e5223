"""`pulsegate train`: fits a decoder to labelled recordings."""
