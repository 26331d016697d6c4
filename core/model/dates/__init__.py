"""Time: the dates of a series, the periods that its values stand for, and the dates that a result is to have."""
