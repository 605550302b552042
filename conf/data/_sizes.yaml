# Users' data configs may include this one. The sizes of the parts have their defaults in DataSettings.
