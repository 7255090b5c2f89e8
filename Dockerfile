# One image serves as both the web server and the worker; docker-compose.yml gives each its command.
FROM python:3.11-slim

ENV PIP_NO_CACHE_DIR=1 PYTHONUNBUFFERED=1

# Dependencies come first, so that a change to the source does not install them again.
COPY requirements.txt /source/
RUN pip install -r /source/requirements.txt
COPY . /source/
RUN pip install --no-deps /source && rm -r /source

# A fixed number, so that workers on other hosts can share the data folder.
RUN useradd --uid 10001 --create-home prevalens \
    && install -d -o prevalens -g prevalens -m 700 /data
USER prevalens
WORKDIR /home/prevalens
ENV PREVALENS_DATA_DIR=/data NUMBA_CACHE_DIR=/home/prevalens/.cache/numba

VOLUME /data
EXPOSE 8050
CMD ["prevalens", "serve", "--host", "0.0.0.0", "--port", "8050", "--no-browser"]
