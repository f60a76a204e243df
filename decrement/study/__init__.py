"""Study files: reading one, drafting one from an extract, and carrying one out."""
