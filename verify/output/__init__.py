"""Result records become tables, JSON and files here. Users' text stays text in every format."""
