"""Matching at a border, and inference on matched pairs (Keele, Titiunik and Zubizarreta)."""
