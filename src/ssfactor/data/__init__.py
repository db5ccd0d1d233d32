"""Check, align and label panels: pandas in, arrays out."""
