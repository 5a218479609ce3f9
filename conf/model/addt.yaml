# Robust regression, with diagnosis and APOE4 combined, and interactions.
name: addt
baseline: addt
