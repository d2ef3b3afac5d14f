"""Were ratings added to this item?"""
