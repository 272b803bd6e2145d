"""What the noise is like, and whether data agree: for corpora, strain and single series alike."""
