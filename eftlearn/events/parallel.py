from eftlearn.events.many_files import read_files as read_files
