"""Exports of ventilators and of LabChart."""
