"""Write a ready case from the files that a country publishes.

So far there is an importer for the UK. `dmo` reads the Debt Management Office's reports, `uk` turns
them into a calendar and a remit, `uk_practice` adds the limits of market practice, and `draft`
collects the results and renders the case's files.
"""
