"""What a fit returns, single draws of it, and the saved file. None of this loads PyMC."""
