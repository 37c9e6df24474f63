"""What share of the domain is discriminated against, and where?"""
