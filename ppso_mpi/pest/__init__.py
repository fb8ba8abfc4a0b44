"""The file formats of PEST (Doherty) and PEST++ (White and others, 2020). Nothing here runs a model."""
