"""Is this column made up?"""
