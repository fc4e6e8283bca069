"""The result folder: writing it safely, and opening that of any release again."""
