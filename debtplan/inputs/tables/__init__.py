"""Read tables as people and publishers save them, from raw bytes to typed columns.

`sheets` turns a file into grids of cells, with the help of `text`, `workbooks` and `xml_records`.
`dates` and `numbers` parse the cells, `headings` recognises the columns, and `table` puts these
steps together. `reading` holds the user's settings for what a file leaves ambiguous.

Many functions here take a list called `notes`. They append to it a sentence for each thing that
they assume or leave out, and those sentences are shown with the results.
"""
