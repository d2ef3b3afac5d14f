"""Reading a page as a person would, and a table to make large ones from."""

import json
import re
from html import unescape

import numpy as np
import pandas as pd


def words(html):
    return " ".join(unescape(re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", html)).split())


def section(page, name):
    return re.search(rf'(?s)<(section|header) id="{name}".*?</\1>', page)[0]


def tables(html):
    """Each table's rows in full, as the script unpacks them."""
    for head, data in re.findall(r'(?s)<thead>(.*?)</thead>.*?application/json">(.*?)</script>', html):
        columns = [np.array(c["texts"], object)[c.get("codes", slice(None))] for c in json.loads(data)]
        yield pd.DataFrame(dict(zip(re.findall(r'col">(.*?)<', head), columns, strict=True)))


def crowd(ids, items):
    place = np.arange(len(ids))
    frame = pd.DataFrame({"user": ids, "item": np.array(items, object)[place % len(items)]})
    return frame.assign(rating=place % 5 + 1, timestamp=1_000_000_000 + 4_999 * place)
