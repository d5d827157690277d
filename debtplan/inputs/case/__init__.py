"""Read and check a case: the file `case.toml`, and the tables that it names.

`loading.load_case` is the entry point, and `case.Case` is the result.

The readers in this package share three conventions:

- `reading` holds the settings of the `[read]` table. If `reading.trust` is true, the checks whose
  errors offer that setting are skipped. They look for likely mistakes, such as an amount in
  billions. Other checks always apply, such as that of the range of a clean price.
- `notes` is a list to which a reader appends a sentence for each thing that it assumed or left out.
- A table is indexed by the location of each row in its file, such as `bonds.csv, line 21`, until
  it has been checked. That is how `refuse_rows` names the row at fault.
"""
